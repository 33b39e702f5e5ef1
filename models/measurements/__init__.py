"""The one reader for users' tables: timings, timestamps, design points and prediction inputs."""
