"""`solve`: runs that are refined until they agree."""
