"""The paper's studies. All of their inference goes through the public interface."""
