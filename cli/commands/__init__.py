"""One module for each command, with a function `command` that imports the rest when it runs."""
