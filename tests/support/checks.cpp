#include "support/checks.hpp"

#include <hwy/targets.h>

#include <cstdlib>
#include <new>

#include "lobula/estimators/core/error.hpp"

namespace {

thread_local std::size_t allocation_count = 0;

void* counted(void* memory) {
  if (memory == nullptr) throw std::bad_alloc();
  ++allocation_count;
  return memory;
}

}  // namespace

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define LOBULA_ADDRESS_SANITIZER
#endif
#endif

#ifdef LOBULA_ADDRESS_SANITIZER
// The sanitizer owns operator new, and reports each allocation through this hook.
extern "C" void __sanitizer_malloc_hook(const volatile void* memory, std::size_t /*size*/) {
  counted(const_cast<void*>(memory));
}
#else
[[gnu::noinline]] void* operator new(std::size_t size) { return counted(std::malloc(size + 1)); }
[[gnu::noinline]] void* operator new(std::size_t size, std::align_val_t alignment) {
  const auto step = static_cast<std::size_t>(alignment);
  return counted(std::aligned_alloc(step, (size / step + 1) * step));
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept {
  std::free(memory);
}
#endif

namespace lobula::test {

std::string input_error_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.what();
  }
  return "no error";
}

void on_every_vector_target(const std::function<void()>& action) {
  // A single target is used without asking. Highway would deny a Raspberry Pi 4 its NEON, for lack of AES.
  if constexpr ((HWY_TARGETS & (HWY_TARGETS - 1)) == 0) return action();
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    SCOPED_TRACE(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    action();
  }
  hwy::SetSupportedTargetsForTest(0);
}

std::size_t allocations_so_far() { return allocation_count; }

std::size_t allocations_in(const std::function<void()>& action) {
  const std::size_t before = allocation_count;
  action();
  return allocation_count - before;
}

}  // namespace lobula::test
