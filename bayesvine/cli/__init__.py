"""The bayesvine command."""
