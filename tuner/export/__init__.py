"""A tuned law as C, Structured Text or Python, from the expressions that the simulation uses."""
