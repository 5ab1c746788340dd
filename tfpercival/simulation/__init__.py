"""Sources of training examples, and the tf.data stream that they feed."""
