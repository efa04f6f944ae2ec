// What the kernels of ray_sums.hpp share. Like them, it is compiled once for each instruction set.
#if defined(LOBULA_SUM_LANES) == defined(HWY_TARGET_TOGGLE)
#ifdef LOBULA_SUM_LANES
#undef LOBULA_SUM_LANES
#else
#define LOBULA_SUM_LANES
#endif

#include <hwy/highway.h>

#include <algorithm>

#include "lobula/estimators/wide_field/ray_sums.hpp"

HWY_BEFORE_NAMESPACE();
namespace lobula::wide_field::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, kMaxLanes>;
using Floats = hn::Vec<Tag>;
using Triple = std::array<float, 3>;

HWY_INLINE Floats load(const float* values) { return hn::Load(Tag(), values); }
HWY_INLINE Floats load(const std::uint16_t* halves) {
  const auto bits = hn::Load(hn::Rebind<std::uint16_t, Tag>(), halves);
  return hn::PromoteTo(Tag(), hn::BitCast(hn::Rebind<hwy::float16_t, Tag>(), bits));
}
HWY_INLINE Floats all(float value) { return hn::Set(Tag(), value); }

/// Hands out the running sums in turn, so the order of the calls to `add` is the order of the totals.
class Terms {
 public:
  explicit Terms(float* lanes) : next_(lanes) {}
  HWY_INLINE void add(Floats value) { put(load(next_) + value); }
  HWY_INLINE void add(Floats left, Floats right) { put(hn::MulAdd(left, right, load(next_))); }
  HWY_INLINE void add(Floats left, Floats right, Floats other_left, Floats other_right) {
    put(hn::MulAdd(left, right, hn::MulAdd(other_left, other_right, load(next_))));
  }

  HWY_INLINE Terms after(int count) const { return Terms(next_ + count * hn::Lanes(Tag())); }
  /// The running sum that is this many turns ahead.
  HWY_INLINE Floats peek(int ahead) const { return load(next_ + ahead * hn::Lanes(Tag())); }
  /// Replaces the sum whose turn it is.
  HWY_INLINE void put(Floats value) {
    hn::Store(value, Tag(), next_);
    next_ += hn::Lanes(Tag());
  }

 private:
  float* next_;
};

/// Calls `body(ray, terms)` for every `step` rays, and returns the totals of the first `used` terms. `step`
/// is a power of two.
template <int kCapacity, class Body>
HWY_INLINE std::array<double, kCapacity> sum_over_rays(std::size_t count, int used, const Body& body,
                                                       std::size_t step = hn::Lanes(Tag())) {
  const std::size_t lanes = hn::Lanes(Tag());
  const std::size_t chunk = 256 * lanes;
  std::array<double, kCapacity> totals{};
  HWY_ALIGN float running[kCapacity * hn::MaxLanes(Tag())];
  for (std::size_t begin = 0; begin < count; begin += chunk) {
    std::fill_n(running, used * lanes, 0.0F);
    const std::size_t end = std::min(count, begin + chunk);
    for (std::size_t ray = begin; ray < end; ray += step) body(ray, Terms(running));
    for (int term = 0; term < used; ++term) {
      totals[term] += hn::GetLane(hn::SumOfLanes(Tag(), load(running + term * lanes)));
    }
  }
  return totals;
}

template <std::size_t kAxes>
HWY_INLINE Floats dot(const std::array<const float*, kAxes>& axis, std::size_t ray, const Triple& vector) {
  const Floats level = hn::MulAdd(load(axis[0] + ray), all(vector[0]), load(axis[1] + ray) * all(vector[1]));
  if constexpr (kAxes == 3) return hn::MulAdd(load(axis[2] + ray), all(vector[2]), level);
  return level;
}

HWY_INLINE hn::Mask<Tag> is_usable(const FlowArrays& flow, std::size_t ray) {
  const auto unsaturated = hn::And(hn::Abs(load(flow.x + ray)) < all(flow.saturation[0]),
                                   hn::Abs(load(flow.y + ray)) < all(flow.saturation[1]));
  return hn::And(unsaturated, load(flow.quality + ray) > all(0));
}

HWY_INLINE Floats weight_of(const RayArrays& rays, const FlowArrays& flow, std::size_t ray) {
  if (flow.quality == nullptr) return hn::IfThenElseZero(hn::FirstN(Tag(), rays.count - ray), all(1));
  const Floats quality = load(flow.quality + ray);
  return hn::IfThenElseZero(is_usable(flow, ray), quality * quality);
}

/// Component 0 is azimuth and 1 polar.
HWY_INLINE Floats on_sphere(const RayArrays& rays, std::size_t ray, int component, Floats x, Floats y) {
  return hn::MulAdd(load(rays.sphere_from_native[2 * component] + ray), x,
                    load(rays.sphere_from_native[2 * component + 1] + ray) * y);
}

HWY_INLINE Floats nearness_of(const RayArrays& rays, std::size_t ray, const Triple& up, float least = 0) {
  return hn::Max(all(least), hn::Neg(dot(rays.bearing, ray, up)));
}

HWY_INLINE void predict(const RayArrays& rays, std::size_t ray, const PlaneFlow& model, Floats nearness,
                        Floats& azimuth, Floats& polar) {
  azimuth = hn::NegMulAdd(nearness, dot(rays.azimuth_axis, ray, model.scaled_velocity),
                          dot(rays.polar_axis, ray, model.rate_radps));
  polar = hn::Neg(hn::MulAdd(nearness, dot(rays.polar_axis, ray, model.scaled_velocity),
                             dot(rays.azimuth_axis, ray, model.rate_radps)));
}

HWY_INLINE Floats variance_of(const PlaneFlow& model, Floats azimuth, Floats polar) {
  return hn::MulAdd(hn::MulAdd(azimuth, azimuth, polar * polar), all(model.proportional_variance),
                    all(model.fixed_variance));
}

inline void read_projections(const double* totals, const BasisArrays& basis, Projections& projections) {
  for (int function = 0; function < basis.functions; ++function) {
    projections[0][function] = basis.unit * *totals++;
    projections[1][function] = basis.unit * *totals++;
  }
}

}  // namespace
}  // namespace lobula::wide_field::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
