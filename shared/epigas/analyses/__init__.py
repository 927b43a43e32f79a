"""The questions that can be asked of a scenario: a request in, a result out."""
