"""Multi-stop trips: chooses the order of their stops and their car parks, and keeps both good."""
