"""What is observed of a population. Each kind predicts, gives its nll, draws itself and gives its residuals."""
