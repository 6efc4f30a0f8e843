"""A fit's result: how it is assembled, shown, compared and stored."""
