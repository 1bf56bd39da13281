"""The questions that a handler asks: `can`, `require` and `select`."""
