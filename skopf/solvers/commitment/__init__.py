"""Unit commitment: relaxations in which statuses may be fractions, and the search for whole ones."""
