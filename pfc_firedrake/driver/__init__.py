"""A case carried out in its folder: locked, built, marched and stopped safely."""
