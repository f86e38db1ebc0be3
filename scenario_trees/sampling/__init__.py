"""Drawing the shocks of trees and paths, and matching their moments to the market."""
