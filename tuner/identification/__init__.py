"""From a logged test to a model, and from the model to a problem."""
