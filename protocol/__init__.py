"""What all parties share: public terms, messages, their encoding, transport and trace."""
