"""Questions that take many runs, in a module or folder for each public function. Private."""
