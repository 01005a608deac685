"""The route choice models, each with its `native` solver."""
