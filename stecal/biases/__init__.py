"""Code biases: the published ones for each observation, and our own in their terms."""

from stecal.biases._estimated import code_biases
from stecal.biases._published import add_published_biases
from stecal.biases._writing import write_biases

__all__ = ["add_published_biases", "code_biases", "write_biases"]
