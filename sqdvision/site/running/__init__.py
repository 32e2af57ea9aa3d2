"""Coordinating regions: judging, recording, notifying and recovering."""
