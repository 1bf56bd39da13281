"""The admin console: Evaluate, Grid, Settings and Resource types."""
