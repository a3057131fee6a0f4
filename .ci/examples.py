"""Run the examples of the manual: python .ci/examples.py [PAGE ...]

Each page runs in a scratch folder that holds what `xclens init` writes. Its Python blocks share one namespace. A YAML
block replaces the same top-level blocks of fit.yaml, and must give a finite posterior and a sampler that starts. Of a
shell block, the lines that call xclens or Cobaya's scripts are run, but for downloads. A block after the comment
`<!-- not run: reason -->` is left out.
"""

import logging
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from copy import deepcopy
from pathlib import Path

import numpy as np
from cobaya.model import get_model
from cobaya.run import run
from cobaya.yaml import yaml_load, yaml_load_file

from xclens.cli.init import write_starter

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(<!-- not run:[^\n]*-->\s*)?^```(python|yaml|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:xclens|cobaya-(?!install))(?:.*\\\n)*.*", re.MULTILINE)


def run_yaml(text):
    block = yaml_load(text)
    info = yaml_load_file("fit.yaml") | block | {"output": None, "debug": logging.WARNING}
    model = get_model({key: deepcopy(value) for key, value in info.items() if key not in ("sampler", "output")})
    if not np.isfinite(model.logpost(model.prior.reference(random_state=np.random.default_rng(0)))):
        raise SystemExit(f"This example has no finite posterior:\n{text}")
    if "sampler" in block:
        run(info, test=True)


def run_page(page):
    namespace, count = {"__name__": "__main__"}, 0
    blocks = [match.groups()[1:] for match in BLOCK.finditer(page.read_text(encoding="utf-8")) if not match[1]]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_starter(Path(), overwrite=False)
        for language, text in blocks:
            commands = COMMAND.findall(text) if language == "bash" else [text]
            for command in commands:
                print(f"{page.name}: {command.splitlines()[0]}", flush=True)
                if language == "bash":
                    subprocess.run(["bash", "-eo", "pipefail", "-c", command], check=True, stdout=subprocess.DEVNULL)
                elif language == "yaml":
                    run_yaml(command)
                else:
                    exec(compile(command, str(page), "exec"), namespace)
            count += len(commands)
    return count


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]] or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    print(f"{sum(map(run_page, pages))} examples ran")
