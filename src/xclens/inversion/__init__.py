"""ΔΣ and w_p to three dimensions, in plain numpy and scipy."""
