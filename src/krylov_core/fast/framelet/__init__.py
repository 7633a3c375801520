"""The framelet steps of `auto`, each beside its kernel."""
