"""What is fitted and stored: microstate maps, ISC filters, audiences and classifiers."""
