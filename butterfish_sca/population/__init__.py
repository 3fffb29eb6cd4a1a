"""The fish: their numbers, and how they recruit, are fished and die."""
