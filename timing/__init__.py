"""Sample counts, UTC and sweep schedules. Instants are exact fractions of Unix seconds."""
