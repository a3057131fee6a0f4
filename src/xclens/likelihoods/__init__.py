"""The Cobaya likelihoods, and the arithmetic under them."""
