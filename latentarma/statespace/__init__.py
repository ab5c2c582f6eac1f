"""Each recursion once. Matrices come in, and values and gradients go out; no model or family is known here."""
