"""The ways to solve a recipe, on arrays. Private: nothing here is in the public interface."""
