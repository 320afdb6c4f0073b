"""Reading a structural equation model in lavaan's syntax. The text is parsed, never evaluated."""
