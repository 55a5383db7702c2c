"""Unit commitment: relaxations with fractions for statuses, and the search for whole ones."""
