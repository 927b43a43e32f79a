"""The questions that epigas answers. Each analysis turns a request into a result, and `registry.py` lists them."""
