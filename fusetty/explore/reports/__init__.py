"""How a search is told: as text for people, and as JSON and JUnit XML for CI."""
