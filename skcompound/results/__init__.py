"""Result tables: their columns, and reading, selecting and combining saved ones."""
