"""The layout and style sheets that every HTML page shares, and the code that renders templates."""
