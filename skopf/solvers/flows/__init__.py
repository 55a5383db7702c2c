"""Flow limits: which are broken, adding those to a model, and a point inside them all."""
