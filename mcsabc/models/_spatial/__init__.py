"""What only fields have: tests of their sites, and problems of any size."""
