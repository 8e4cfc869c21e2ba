"""The networks in TensorFlow, and their training. Nothing else imports TensorFlow."""
