"""The method as published, which the other back ends are tested against."""
