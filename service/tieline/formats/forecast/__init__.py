"""The parts of the forecast table reader."""
