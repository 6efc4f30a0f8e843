"""Reading users' tables, and writing files safely. Nothing here is public."""

__all__: list[str] = []
