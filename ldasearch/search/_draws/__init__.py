"""Make draws, in parallel and in order. Nothing here is handed the audit rows."""
