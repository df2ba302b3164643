"""Files as bytes and text: encodings, compression, safe writes and Kaldi specifiers."""
