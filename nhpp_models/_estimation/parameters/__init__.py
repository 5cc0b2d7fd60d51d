"""The parameters: where each lies, their working coordinates, and the baseline and mean that they give."""
