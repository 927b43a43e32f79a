"""One file for each route: a request in, a result out."""
