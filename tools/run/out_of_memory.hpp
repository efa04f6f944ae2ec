#pragma once

#include <new>
#include <stdexcept>
#include <string>

namespace lobula {

/// A failed allocation whose purpose is known.
class OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& purpose) : message_("out of memory for " + purpose) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  ///< Unlike a string, it is copied without allocating.
};

/// What the memory was for, if that is known, and which limit the program ran into.
std::string describe_lack_of_memory(const std::bad_alloc& failure);

}  // namespace lobula
