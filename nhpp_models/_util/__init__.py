"""Small tools that every layer shares. None of them knows a model."""
