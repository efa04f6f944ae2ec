#include "lobula/tools/run/out_of_memory.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

namespace lobula {

std::string describe_lack_of_memory(const std::bad_alloc& failure) {
  const char* const what = dynamic_cast<const OutOfMemory*>(&failure) != nullptr
                               ? failure.what()
                               : "out of memory. A log is held whole, a sensor takes memory for each ray or "
                                 "pixel, and a study for "
                                 "each of its --threads";
  for (const auto& [resource, flag] : {std::pair{RLIMIT_AS, 'v'}, std::pair{RLIMIT_DATA, 'd'}}) {
    if (rlimit limit{}; getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
      return fmt::format("{}. 'ulimit -{}' allows {} MiB.", what, flag, limit.rlim_cur >> 20U);
  }
  return fmt::format("{}. This computer has {} MiB.", what,
                     sysconf(_SC_PHYS_PAGES) / 1024 * sysconf(_SC_PAGESIZE) / 1024);
}

}  // namespace lobula
