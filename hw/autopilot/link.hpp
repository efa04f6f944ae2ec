#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace lobula::autopilot {

/// A connection to one peer. It never blocks, and never throws once it is open: flight goes on without it.
class Link {
 public:
  virtual ~Link() = default;
  /// Sends a whole frame, or drops it and returns false.
  virtual bool send(std::string_view frame) = 0;
  /// Some of what the peer has sent; empty if there is nothing.
  virtual std::string receive() = 0;
  /// The one call that blocks: until there may be something to receive, or for this long.
  virtual void wait(double timeout_s) = 0;
  /// The time that a byte takes on the wire; zero for a network.
  virtual double byte_time_s() const { return 0; }

  /// Why frames were last lost; empty if none were.
  const std::string& trouble() const { return trouble_; }

 protected:
  static constexpr std::size_t kReceiveBytes = 2048;

  void note_trouble(std::string cause) { trouble_ = std::move(cause); }

 private:
  std::string trouble_;
};

/// Opens `udp:HOST:PORT`, `udpin:[HOST:]PORT`, `tcp:HOST:PORT` or `serial:PORT[:BAUD]`. Throws InputError.
std::unique_ptr<Link> open_link(const std::string& address);

}  // namespace lobula::autopilot
