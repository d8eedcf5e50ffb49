"""What contact tracing adds to final sizes: secondary cases, trees and chain lengths, and their readers."""
