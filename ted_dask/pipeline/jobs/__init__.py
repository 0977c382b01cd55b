"""All pairs, threshold and top-k: each job plans its tasks from the trees and options alone."""
