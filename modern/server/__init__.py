"""The web platform behind `modern serve`. Its public interface is the HTTP API."""
