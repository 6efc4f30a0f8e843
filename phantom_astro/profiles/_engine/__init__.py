"""What follows from any density: quadrature, projection, Jeans and Fourier integrals."""
