"""The SIPF scheme on arrays. Private: nothing here is part of the public interface."""

# Raised whenever a change alters what a recipe computes by more than rounding. Archived runs made
# with another value are computed again in place of being reused.
NUMERICS_VERSIONS = {"particles": 1, "radial": 2}
